<?xml version="1.0" encoding="UTF-8"?>
{% macro identity(id) %}id="{{ id }}" agencyID="{{ agency }}" version="{{ version }}"{% endmacro %}
{% macro name(text) %}<common:Name xml:lang="en">{{ text }}</common:Name>{% endmacro %}
{% macro concept(id) %}
<str:ConceptIdentity><Ref id="{{ id }}" maintainableParentID="CS_PANELALIGN{{ suffix }}" maintainableParentVersion="{{ version }}" agencyID="{{ agency }}" package="conceptscheme" class="Concept"/></str:ConceptIdentity>
{% endmacro %}
{% macro typed(kind) %}<str:LocalRepresentation><str:TextFormat textType="{{ kind }}"/></str:LocalRepresentation>{% endmacro %}
<message:Structure xmlns:message="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/message" xmlns:str="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/structure" xmlns:common="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/common">
  <message:Header>
    <message:ID>{{ structure }}</message:ID>
    <message:Test>false</message:Test>
    <message:Prepared>{{ prepared }}</message:Prepared>
    <message:Sender id="{{ agency }}"/>
  </message:Header>
  <message:Structures>
    <str:Codelists>
      {% for dimension, codes in code_lists.items() %}
      <str:Codelist {{ identity("CL_" ~ dimension ~ suffix) }}{% if dimension in partial %} isPartial="true"{% endif %}>
        {{ name(dimension | capitalize) }}
        {% for text, code in codes.items() %}
        <str:Code id="{{ code }}">{{ name(text or "Not applicable") }}</str:Code>
        {% endfor %}
      </str:Codelist>
      {% endfor %}
    </str:Codelists>
    <str:Concepts>
      <str:ConceptScheme {{ identity("CS_PANELALIGN" ~ suffix) }}>
        {{ name("Concepts of aligned series") }}
        {% for id in code_lists | list + ["TIME_PERIOD", "OBS_VALUE"] + attributes | list %}
        <str:Concept id="{{ id }}">{{ name(id | replace("_", " ") | capitalize) }}</str:Concept>
        {% endfor %}
      </str:ConceptScheme>
    </str:Concepts>
    <str:DataStructures>
      <str:DataStructure {{ identity(structure) }}>
        {{ name("Totals, growth and change with their standard errors") }}
        <str:DataStructureComponents>
          <str:DimensionList id="DimensionDescriptor">
            {% for id in code_lists %}
            <str:Dimension id="{{ id }}" position="{{ loop.index }}">
              {{ concept(id) }}
              <str:LocalRepresentation><str:Enumeration><Ref {{ identity("CL_" ~ id ~ suffix) }} package="codelist" class="Codelist"/></str:Enumeration></str:LocalRepresentation>
            </str:Dimension>
            {% endfor %}
            <str:TimeDimension id="TIME_PERIOD" position="{{ code_lists | length + 1 }}">
              {{ concept("TIME_PERIOD") }}{{ typed("ObservationalTimePeriod") }}
            </str:TimeDimension>
          </str:DimensionList>
          <str:AttributeList id="AttributeDescriptor">
            {% for id, kind in attributes.items() %}
            <str:Attribute id="{{ id }}" assignmentStatus="Conditional">
              {{ concept(id) }}{{ typed(kind) }}
              <str:AttributeRelationship><str:PrimaryMeasure><Ref id="OBS_VALUE"/></str:PrimaryMeasure></str:AttributeRelationship>
            </str:Attribute>
            {% endfor %}
          </str:AttributeList>
          <str:MeasureList id="MeasureDescriptor">
            <str:PrimaryMeasure id="OBS_VALUE">
              {{ concept("OBS_VALUE") }}{{ typed("Double") }}
            </str:PrimaryMeasure>
          </str:MeasureList>
        </str:DataStructureComponents>
      </str:DataStructure>
    </str:DataStructures>
  </message:Structures>
</message:Structure>
